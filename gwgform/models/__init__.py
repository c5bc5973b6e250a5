"""Ready models, written in the public language."""
