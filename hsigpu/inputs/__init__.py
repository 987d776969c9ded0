"""The one door: any scene, mask, labels or array to save, described in the same way."""
