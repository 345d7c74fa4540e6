"""The wearable: its int8 model, its firmware, a simulation of it, and the gateway to the hospital."""
