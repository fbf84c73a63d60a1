"""What every part of partwise builds on: JSON, echoes, media types, schemas and names."""
