"""From draws to answers. Nothing is imported here, so that workers load only what they use."""
