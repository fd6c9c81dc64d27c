<?xml version="1.0" encoding="UTF-8"?>
<!-- Stays, to answer what is sent again and what comes outside this call. -->
<scenario name="stay">
  <pause milliseconds="120000"/>
</scenario>
