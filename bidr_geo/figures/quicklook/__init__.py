"""The small pictures that every conversion writes, drawn with Pillow for speed."""
