"""From shifts to findings. The judge knows statistics and wording, and no physics."""
