"""Whisper, for fine-tuning on text with change tags."""
