"""What the denoiser's scripts share."""
