"""The checks that several methods share. Each judges by the size of the harm, once chance is ruled out."""
