"""The wearable, and the clinic that receives its nights."""
