"""Certificates, and a checker that shares no code with the search and needs no compiling."""
