"""Site adaptation: measuring a model at one site, and adapting it to that site."""
