"""What describes a picture, in the encodings that several formats share."""
