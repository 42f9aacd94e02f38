"""From the times of an earlier test run to each CI runner's share of the tests."""
