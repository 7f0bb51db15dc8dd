"""What the GPU engines share: defining an operator, launching a Triton kernel, and proving it on a device."""
