"""Reads the hits that a fit takes."""
