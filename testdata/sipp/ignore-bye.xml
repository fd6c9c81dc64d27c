<?xml version="1.0" encoding="UTF-8"?>
<!-- Takes a BYE, and never answers it. -->
<scenario name="ignore-bye">
  <recv request="BYE"/>
  <pause milliseconds="120000"/>
</scenario>
