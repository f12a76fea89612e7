"""Receives MORSE datagrams and hands them to tracking."""
