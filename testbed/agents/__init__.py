"""The programs that run on a lab's hosts. They import little, to start fast.

Each takes its role and a JSON object of arguments on its command line, answers in lines of JSON,
and ends when its input does.
"""
