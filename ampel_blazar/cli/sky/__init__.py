"""Commands about names and the night's sky."""
