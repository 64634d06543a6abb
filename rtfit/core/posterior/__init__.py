"""Posteriors: a problem's terms times a weak prior, integrated by importance sampling."""
