"""Carries out migrations of certificates, so that one which stops can be finished or undone."""
