"""Interactive methods that need no learned model, one file each."""
