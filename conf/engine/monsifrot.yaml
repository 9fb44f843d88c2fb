name: monsifrot
