"""Site adaptation: measuring a model at one lab, and adapting it to that lab."""
