<?xml version="1.0" encoding="utf-8"?>
<testsuite name="pytest">
  <testcase classname="tests.test_cart" file="tests/test_cart.py" name="test_adds" time="41.2"/>
  <testcase classname="tests.test_cart" file="tests/test_cart.py" name="test_empties" time="12.9"/>
  <testcase classname="tests.test_menu" file="tests/test_menu.py" name="test_opens" time="8.4"/>
</testsuite>
