"""Starts servers and a stand-in GitLab on loopback, and talks to them as their clients do."""
