"""The training loop, prediction and transfer."""
