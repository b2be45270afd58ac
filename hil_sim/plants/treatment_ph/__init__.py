"""A treatment works: acid dosing, sand filters and transport."""
