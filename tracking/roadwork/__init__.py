"""Works out which roads vehicles have treated, such as by ploughing or salting."""
