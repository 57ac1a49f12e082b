"""A channel's page: one HTML file that fetches nothing."""
