"""Plans and operating points as the genomes of a population method."""
