#!/bin/sh
echo call >> "$CALL_LOG"
read -r speed < pump.in
echo "energy=$(((speed - 30) * (speed - 30) + $1 % 100))"
