"""What a run can do besides its loop. Each file is one Feature, and a reader can skip any of them."""
