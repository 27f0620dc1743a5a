"""Durable Python workflows that outlast your deploys."""
