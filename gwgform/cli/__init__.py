"""The `gwgform` command."""
