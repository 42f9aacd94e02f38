<?xml version="1.0" encoding="utf-8"?>
<testsuite name="pytest">
  <testcase classname="tests.test_login" file="tests/test_login.py" name="test_accepts" time="19.5"/>
  <testcase classname="tests.test_login" file="tests/test_login.py" name="test_refuses" time="6.1"/>
  <testcase classname="tests.test_search" file="tests/test_search.py" name="test_finds" time="33.0"/>
</testsuite>
