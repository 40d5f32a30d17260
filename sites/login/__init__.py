"""Logging in to the admin: passwords, a second factor and single sign-on."""
