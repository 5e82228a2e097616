"""Users' files as text, numbers and sheets, whatever they hold."""
