"""What fills, intervals and draws must obey, whatever the stages predict."""
