"""People's judgments: reading them from tables, and encoding them as tensors."""
