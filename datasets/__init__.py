"""Images for the scripts and tests. This folder is never installed: Hugging Face's package has the same name."""
