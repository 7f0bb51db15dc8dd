"""The pictures of docs/paper.md and docs/wavelets.md. As in the paper, ω1 runs down and ω2 to the right."""
