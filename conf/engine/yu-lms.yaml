name: yu-lms
