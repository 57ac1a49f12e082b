"""What the AMPEL units share, and the services that run them."""
