#!/bin/sh
cat deck.txt offset.txt | awk '{ sum += $1 } END { print sum }'
