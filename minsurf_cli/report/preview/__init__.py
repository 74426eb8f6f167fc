"""`minsurf preview`: what an image suffers from, and a crop of it restored in several ways."""
