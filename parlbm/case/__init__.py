"""Case files: from text as people type it to checked settings, and from those to a run."""
