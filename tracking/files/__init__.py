"""Reading the files that people bring. Each reader gets one right, or refuses it with the cause and a remedy."""
