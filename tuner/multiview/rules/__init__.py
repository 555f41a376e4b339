"""Rules between columns, such as "bmi = weight / height**2": reading them, finding them, and making them hold."""
