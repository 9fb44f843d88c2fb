name: yu-nlms
