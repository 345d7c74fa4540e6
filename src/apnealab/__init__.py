"""A reproducible study of sleep-apnea detection."""
