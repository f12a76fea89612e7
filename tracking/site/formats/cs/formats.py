DATE_FORMAT = "j. n. Y"
DATETIME_FORMAT = "j. n. Y H:i:s"
TIME_FORMAT = "H:i"
