"""Stage 4: from paired columns to samples that can be used."""
