"""From what Kafka's tools print to the files that its reassignment tool takes."""
