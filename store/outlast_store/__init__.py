"""All of Outlast's SQL."""
