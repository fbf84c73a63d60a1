"""The things that bytes come from, behind one face."""
